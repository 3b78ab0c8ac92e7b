// A partner that is generated from the WSDLs that declare pswsoap's SOAP headers. It sends one
// message twice under one key, and takes events by SOAP 1.2 with WS-Addressing required.
// Usage: java Headers URL_TO_LISTEN_AT
import javax.jws.WebService;
import javax.xml.ws.*;
import javax.xml.ws.soap.*;
import receive.*;
import sms.*;

@WebService(endpointInterface = "receive.SMSReceiveSoap", wsdlLocation = "receive.wsdl",
    targetNamespace = "http://pswin.com/SOAP/Receive", serviceName = "SMSReceive", portName = "SMSReceiveSoap12")
@BindingType(SOAPBinding.SOAP12HTTP_BINDING)
@Addressing(required = true)
public class Headers implements SMSReceiveSoap {
    public static void main(String[] args) {
        Endpoint.publish(args[0], new Headers());
        var port = new SMSService().getSMSServiceSoap();
        var message = new SMSMessage();
        message.setReceiverNumber("4790000001");
        message.setSenderNumber("AUTO");
        message.setText("Kommer du?");
        message.setRequestReceipt(true);
        for (var times = 0; times < 2; times++)
            port.sendSingleMessage("erp", "secret", message, "key-1", "urgent", "Time <7> & blå 😀");
        message.setSenderNumber("Acme");
        message.setText("Uten");
        message.setRequestReceipt(false);
        System.out.println("sent " + port.sendSingleMessage("erp", "secret", message, null, null, null).getCode());
    }

    public receive.ReturnValue receiveSMSMessage(
            IncomingSMSMessage m, String eventId, String clientReference, String inReplyTo) {
        return take(m.getText(), eventId, clientReference, inReplyTo);
    }

    public receive.ReturnValue receiveMMSMessage(
            IncomingMMSMessage m, String eventId, String clientReference, String inReplyTo) {
        return take(m.getSubject(), eventId, clientReference, inReplyTo);
    }

    public receive.ReturnValue receiveDeliveryReport(
            DeliveryReport dr, String eventId, String clientReference, String inReplyTo) {
        return take(dr.getState(), eventId, clientReference, inReplyTo);
    }

    static receive.ReturnValue take(String... words) {
        System.out.println("took\t" + String.join("\t", words));
        var answer = new receive.ReturnValue();
        answer.setCode(200);
        return answer;
    }
}
