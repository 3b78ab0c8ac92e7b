// Microsoft's WCF client, by both of its HTTP bindings. wcf.ps1 compiles and runs it.
using System;
using System.IO;
using System.Runtime.Serialization;
using System.ServiceModel;
using System.ServiceModel.Channels;

[ServiceContract(Namespace = MicrosoftWcf.Sms)]
public interface ISms
{
    [OperationContract(Action = MicrosoftWcf.Sms + "/SendSingleMessage",
        ReplyAction = MicrosoftWcf.Sms + "/SendSingleMessageResponse")]
    SmsResult SendSingleMessage(string username, string password, SmsMessage m);
}

[ServiceContract(Namespace = MicrosoftWcf.Mms)]
public interface IMms
{
    [OperationContract(Action = MicrosoftWcf.Mms + "/SendSingleMMSMessage",
        ReplyAction = MicrosoftWcf.Mms + "/SendSingleMMSMessageResponse")]
    MmsResult SendSingleMMSMessage(string username, string password, MmsMessage m);
}

[DataContract(Namespace = MicrosoftWcf.Sms)]
public class SmsMessage
{
    [DataMember(Order = 1)] public string ReceiverNumber = "4790000001";
    [DataMember(Order = 2)] public string Text = "Blåbær 😀";
}

[DataContract(Namespace = MicrosoftWcf.Mms)]
public class MmsMessage
{
    [DataMember(Order = 1)] public string ReceiverNumber = "4790000001";
    [DataMember(Order = 2)] public string Subject = "Blåbær 😀";
    [DataMember(Order = 3)] public byte[] Data;
}

[DataContract(Namespace = MicrosoftWcf.Sms)]
public class SmsResult
{
    [DataMember(Order = 1)] public int Code;
    [DataMember(Order = 2)] public string Reference;
}

[DataContract(Namespace = MicrosoftWcf.Mms)]
public class MmsResult
{
    [DataMember(Order = 1)] public int Code;
    [DataMember(Order = 2)] public string Reference;
}

public static class MicrosoftWcf
{
    public const string Sms = "http://pswin.com/SOAP/Submit/SMS", Mms = "http://pswin.com/SOAP/Submit/MMS";

    // The logon goes in the "body", by "basic" or as a "token". With an archive, it is an MMS by MTOM.
    public static string Send(string url, string binding, string logon, string user, string password, string archive)
    {
        var encoding = archive == "" ? WSMessageEncoding.Text : WSMessageEncoding.Mtom;
        var chosen = binding == "wsHttp" ? WsHttp(url, logon, encoding) : BasicHttp(url, logon, encoding);
        var (bodyUser, bodyPassword) = logon == "body" ? (user, password) : (null, null);
        try
        {
            if (archive == "")
            {
                var sms = Open<ISms>(chosen, url + "/SOAP/SMS.asmx", user, password)
                    .SendSingleMessage(bodyUser, bodyPassword, new SmsMessage());
                return $"{sms.Code} {sms.Reference}";
            }
            var mms = Open<IMms>(chosen, url + "/SOAP/MMS.asmx", user, password)
                .SendSingleMMSMessage(bodyUser, bodyPassword, new MmsMessage { Data = File.ReadAllBytes(archive) });
            return $"{mms.Code} {mms.Reference}";
        }
        catch (FaultException fault) { return "fault " + fault.Reason; }
        catch (Exception error) { return $"{error.GetType().Name} {error.Message}"; }
    }

    static Binding BasicHttp(string url, string logon, WSMessageEncoding encoding)
    {
        var binding = new BasicHttpBinding { MessageEncoding = encoding };
        binding.Security.Mode = logon == "token" ? BasicHttpSecurityMode.TransportWithMessageCredential
            : url.StartsWith("https:") ? BasicHttpSecurityMode.Transport
            : BasicHttpSecurityMode.TransportCredentialOnly;
        binding.Security.Transport.ClientCredentialType = OverHttp(logon);
        return binding;
    }

    static Binding WsHttp(string url, string logon, WSMessageEncoding encoding)
    {
        var binding = new WSHttpBinding { MessageEncoding = encoding };
        binding.Security.Mode = logon == "token" ? SecurityMode.TransportWithMessageCredential
            : url.StartsWith("https:") ? SecurityMode.Transport
            : SecurityMode.None;
        binding.Security.Transport.ClientCredentialType = OverHttp(logon);
        binding.Security.Message.ClientCredentialType = MessageCredentialType.UserName;
        binding.Security.Message.EstablishSecurityContext = false;
        return binding;
    }

    static HttpClientCredentialType OverHttp(string logon) =>
        logon == "basic" ? HttpClientCredentialType.Basic : HttpClientCredentialType.None;

    static T Open<T>(Binding binding, string url, string user, string password)
    {
        var factory = new ChannelFactory<T>(binding, new EndpointAddress(url));
        factory.Credentials.UserName.UserName = user;
        factory.Credentials.UserName.Password = password;
        return factory.CreateChannel();
    }
}
